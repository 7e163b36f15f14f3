declare module "wasmoon/dist/glue.wasm" {
  const path: string;
  export default path;
}

declare module "*.confab" {
  const text: string;
  export default text;
}
