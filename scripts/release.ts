// Builds dist/release: a binary for each platform, Debian packages, the manual page, the licences and the
// checksums. Name platforms to build those alone.
import {
  copyFileSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { compile, ROOT, run } from "./compile.ts";
import { debianPackage } from "./deb.ts";
import { licences } from "./licences.ts";

/** Each platform, and what Bun's npm packages call it. */
const PLATFORMS: Record<string, string> = {
  "linux-x64": "linux-x64",
  "linux-arm64": "linux-aarch64",
  "darwin-x64": "darwin-x64",
  "darwin-arm64": "darwin-aarch64",
  "windows-x64": "windows-x64",
};
const OUT = join(ROOT, "dist/release");

function build(platform: string): void {
  const extension = platform.startsWith("windows") ? ".exe" : "";
  const folder = mkdtempSync(join(tmpdir(), "confab-runtime-"));
  try {
    const tarball = run(["npm", "pack", "--silent", `@oven/bun-${PLATFORMS[platform]}@${Bun.version}`], folder);
    run(["tar", "xzf", tarball], folder);
    const outfile = join(OUT, `confab-${platform}${extension}`);
    compile(outfile, platform, [
      `--target=bun-${platform}`,
      `--compile-executable-path=${join(folder, "package/bin", `bun${extension}`)}`,
    ]);
    console.log(`${platform}: ${Math.round(statSync(outfile).size / 1e6)} MB`);
    if (!platform.startsWith("linux")) return;
    if (Bun.which("dpkg-deb")) debianPackage(outfile, platform === "linux-x64" ? "amd64" : "arm64", OUT);
    else console.warn(`${platform}: no .deb was written, as dpkg-deb is not installed`);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PLATFORMS);
if (chosen.some((platform) => !(platform in PLATFORMS))) {
  console.error(`The platforms are: ${Object.keys(PLATFORMS).join(", ")}`);
  process.exit(2);
}
rmSync(OUT, { recursive: true, force: true });
mkdirSync(OUT, { recursive: true });
chosen.forEach(build);
copyFileSync(join(ROOT, "docs/confab.1"), join(OUT, "confab.1"));
writeFileSync(join(OUT, "LICENSES.txt"), licences());
const checksum = (name: string): string => `${Bun.SHA256.hash(readFileSync(join(OUT, name)), "hex")}  ${name}\n`;
writeFileSync(join(OUT, "SHA256SUMS"), readdirSync(OUT).sort().map(checksum).join(""));
console.log("Built dist/release");
