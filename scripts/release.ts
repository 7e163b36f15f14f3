// `npm run release`: builds dist/release, with a binary for each platform, the Debian packages, the manual page, the
// licences and the checksums. `npm run release -- linux-x64` builds only the platforms that it names.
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
  "linux-x64-musl": "linux-x64-musl",
  "linux-arm64-musl": "linux-aarch64-musl",
  "darwin-x64": "darwin-x64",
  "darwin-arm64": "darwin-aarch64",
  "windows-x64": "windows-x64",
};
/** The platforms that get a Debian package, and what Debian calls them. */
const DEBIAN_ARCHITECTURES: Record<string, "amd64" | "arm64"> = { "linux-x64": "amd64", "linux-arm64": "arm64" };
const OUT = join(ROOT, "dist/release");

/** Compiles for a platform, with that platform's Bun runtime from npm. Returns the binary's path. */
function buildBinary(platform: string): string {
  const extension = platform.startsWith("windows") ? ".exe" : "";
  const binary = join(OUT, `confab-${platform}${extension}`);
  const folder = mkdtempSync(join(tmpdir(), "confab-runtime-"));
  try {
    const tarball = run(["npm", "pack", "--silent", `@oven/bun-${PLATFORMS[platform]}@${Bun.version}`], folder);
    run(["tar", "xzf", tarball], folder);
    const runtime = join(folder, "package/bin", `bun${extension}`);
    compile(binary, platform, [`--target=bun-${platform}`, `--compile-executable-path=${runtime}`]);
    return binary;
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function buildPlatform(platform: string): void {
  const binary = buildBinary(platform);
  console.log(`${platform}: ${Math.round(statSync(binary).size / 1e6)} MB`);

  const architecture = DEBIAN_ARCHITECTURES[platform];
  if (!architecture) return;
  if (Bun.which("dpkg-deb")) debianPackage(binary, architecture, OUT);
  else console.warn(`${platform}: no .deb was written, as dpkg-deb is not installed`);
}

/** A line for one file of the release, in the form that `sha256sum -c` reads. */
function checksumLine(name: string): string {
  const hash = Bun.SHA256.hash(readFileSync(join(OUT, name)), "hex");
  return `${hash}  ${name}\n`;
}

const named = process.argv.slice(2);
const chosen = named.length > 0 ? named : Object.keys(PLATFORMS);
if (chosen.some((platform) => !(platform in PLATFORMS))) {
  console.error(`The platforms are: ${Object.keys(PLATFORMS).join(", ")}`);
  process.exit(2);
}

rmSync(OUT, { recursive: true, force: true });
mkdirSync(OUT, { recursive: true });
for (const platform of chosen) buildPlatform(platform);

copyFileSync(join(ROOT, "docs/confab.1"), join(OUT, "confab.1"));
writeFileSync(join(OUT, "LICENSES.txt"), licences());
writeFileSync(join(OUT, "SHA256SUMS"), readdirSync(OUT).sort().map(checksumLine).join(""));
console.log("Built dist/release");
