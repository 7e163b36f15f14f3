declare module "*.confab" {
  const text: string;
  export default text;
}
