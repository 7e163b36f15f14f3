// Builds the Debian package of a release: lays its files out in a temporary tree, and has dpkg-deb pack that.
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { description, version } from "../package.json";
import { completionScript } from "../src/cli/completions.ts";
import { commandName } from "../src/cli/options.ts";
import { ROOT, run } from "./compile.ts";
import { licences } from "./licences.ts";

/** Where the log viewer lnav finds the description of confab's transcripts. */
const LNAV_FORMAT = "etc/lnav/formats/confab/confab.json";

function controlFile(architecture: string, kibibytes: string): string {
  return `Package: confab
Version: ${version}
Architecture: ${architecture}
Maintainer: The confab project <confab@localhost>
Installed-Size: ${kibibytes}
Depends: libc6 (>= 2.17)
Recommends: ca-certificates
Suggests: libssl3, lnav
Section: net
Priority: optional
Description: ${description}
 confab has a prompt, transcripts, scripts, mock servers and WebSocket.
 confab-ncat runs scripts that were written for Ncat.
`;
}

/** Packs a Linux binary, with all that goes with it, into `folder`. Returns the package's path. It needs dpkg-deb. */
export function debianPackage(binary: string, architecture: "amd64" | "arm64", folder: string): string {
  const tree = mkdtempSync(join(tmpdir(), "confab-deb-"));
  try {
    addCommands(tree, binary);
    addCompletions(tree);
    addSharedFiles(tree);
    addPages(tree);

    // A file under /etc is listed as a conffile, so that an upgrade keeps the user's changes to it.
    writeFileSync(placeIn(tree, "DEBIAN/conffiles"), `/${LNAV_FORMAT}\n`);
    const [kibibytes = ""] = run(["du", "-sk", tree]).split("\t");
    writeFileSync(placeIn(tree, "DEBIAN/control"), controlFile(architecture, kibibytes));
    // The installed files must be readable by all, whatever the umask of the build.
    run(["chmod", "-R", "u=rwX,go=rX", tree]);

    const path = join(folder, `confab_${version}_${architecture}.deb`);
    run(["dpkg-deb", "--build", "--root-owner-group", "-Zgzip", "-z6", tree, path]);
    return path;
  } finally {
    rmSync(tree, { recursive: true });
  }
}

/** Makes the folders for a file of the package, and returns the path to write that file to. */
function placeIn(tree: string, path: string): string {
  const place = join(tree, path);
  mkdirSync(dirname(place), { recursive: true });
  return place;
}

/** The two commands are one binary, which goes by the name that it is run under. They share a manual page too. */
function addCommands(tree: string, binary: string): void {
  cpSync(binary, placeIn(tree, "usr/bin/confab"));
  symlinkSync("confab", placeIn(tree, "usr/bin/confab-ncat"));

  const manualPage = Bun.gzipSync(readFileSync(join(ROOT, "docs/confab.1")));
  writeFileSync(placeIn(tree, "usr/share/man/man1/confab.1.gz"), manualPage);
  symlinkSync("confab.1.gz", placeIn(tree, "usr/share/man/man1/confab-ncat.1.gz"));
}

function addCompletions(tree: string): void {
  for (const personality of ["confab", "ncat"] as const) {
    const name = commandName(personality);
    const paths = {
      bash: `bash-completion/completions/${name}`,
      zsh: `zsh/vendor-completions/_${name}`,
      fish: `fish/vendor_completions.d/${name}.fish`,
    };
    for (const [shell, path] of Object.entries(paths)) {
      writeFileSync(placeIn(tree, `usr/share/${path}`), completionScript(shell, personality));
    }
  }
}

function addSharedFiles(tree: string): void {
  cpSync(join(ROOT, "share/lnav/confab.json"), placeIn(tree, LNAV_FORMAT));
  cpSync(join(ROOT, "examples"), placeIn(tree, "usr/share/doc/confab/examples"), { recursive: true });
  writeFileSync(placeIn(tree, "usr/share/doc/confab/copyright"), licences());
}

/** The pages lie as they do in the source tree, so that the links between them still work. */
function addPages(tree: string): void {
  // The manual page has a place of its own.
  const pages = readdirSync(join(ROOT, "docs")).filter((name) => name !== "confab.1");
  for (const path of ["README.md", ...pages.map((name) => `docs/${name}`)]) {
    cpSync(join(ROOT, path), placeIn(tree, `usr/share/doc/confab/${path}`), { recursive: true });
  }
}
