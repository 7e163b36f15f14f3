import { compile } from "./compile.ts";

compile("dist/confab");
console.log("Built dist/confab");
