// `npm run build`: compiles confab for this machine, as dist/confab.
import { compile } from "./compile.ts";

compile("dist/confab");
console.log("Built dist/confab");
