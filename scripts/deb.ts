import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { description, version } from "../package.json";
import { completionScript } from "../src/cli/completions.ts";
import { commandName } from "../src/cli/options.ts";
import { ROOT, run } from "./compile.ts";
import { licences } from "./licences.ts";

const LNAV_FORMAT = "etc/lnav/formats/confab/confab.json";

function control(architecture: string, kibibytes: string): string {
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

/** Packs a Linux binary, with all that goes with it, and returns the package's path. It needs dpkg-deb. */
export function debianPackage(binary: string, architecture: "amd64" | "arm64", folder: string): string {
  const tree = mkdtempSync(join(tmpdir(), "confab-deb-"));
  const place = (path: string): string => {
    mkdirSync(dirname(join(tree, path)), { recursive: true });
    return join(tree, path);
  };
  try {
    cpSync(binary, place("usr/bin/confab"));
    symlinkSync("confab", place("usr/bin/confab-ncat"));
    writeFileSync(place("usr/share/man/man1/confab.1.gz"), Bun.gzipSync(readFileSync(join(ROOT, "docs/confab.1"))));
    symlinkSync("confab.1.gz", place("usr/share/man/man1/confab-ncat.1.gz"));
    for (const personality of ["confab", "ncat"] as const) {
      const name = commandName(personality);
      const paths = {
        bash: `bash-completion/completions/${name}`,
        zsh: `zsh/vendor-completions/_${name}`,
        fish: `fish/vendor_completions.d/${name}.fish`,
      };
      for (const [shell, path] of Object.entries(paths))
        writeFileSync(place(`usr/share/${path}`), completionScript(shell, personality));
    }
    cpSync(join(ROOT, "share/lnav/confab.json"), place(LNAV_FORMAT));
    cpSync(join(ROOT, "examples"), place("usr/share/doc/confab/examples"), { recursive: true });
    writeFileSync(place("usr/share/doc/confab/copyright"), licences());
    writeFileSync(place("DEBIAN/conffiles"), `/${LNAV_FORMAT}\n`);
    writeFileSync(place("DEBIAN/control"), control(architecture, run(["du", "-sk", tree]).split("\t")[0] ?? ""));
    run(["chmod", "-R", "u=rwX,go=rX", tree]);
    const path = join(folder, `confab_${version}_${architecture}.deb`);
    run(["dpkg-deb", "--build", "--root-owner-group", "-Zgzip", "-z6", tree, path]);
    return path;
  } finally {
    rmSync(tree, { recursive: true });
  }
}
