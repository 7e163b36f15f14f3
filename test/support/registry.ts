import { readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { packages } from "../../package-lock.json";
import { ROOT } from "../../scripts/compile.ts";
import { onCleanUp, tempFile } from "./basics.ts";

/** An npm registry on loopback, serving what is in node_modules. Development packages are empty, so none can be relied on. */
export function registry() {
  const all = Object.entries(packages)
    .filter(([folder]) => folder)
    .map(([folder, entry]) => ({ ...entry, folder, name: folder.split("node_modules/").at(-1) }));
  const manifestOf = ({ name, version, dev, folder }) =>
    dev ? { name, version } : JSON.parse(readFileSync(join(ROOT, folder, "package.json"), "utf8"));
  const fetch = ({ url }) => {
    const path = decodeURIComponent(new URL(url).pathname.slice(1));
    const wanted = all[/\/-\/(\d+)\.tgz$/.exec(path)?.[1]];
    if (wanted) {
      const folder = wanted.dev
        ? dirname(tempFile(JSON.stringify(manifestOf(wanted)), "package.json"))
        : join(ROOT, wanted.folder);
      return new Response(
        Bun.spawnSync(["tar", "czf", "-", "--exclude=node_modules", "-C", dirname(folder), basename(folder)]).stdout,
      );
    }
    const versions = all
      .filter(({ name }) => name === path)
      .map((each) => [
        each.version,
        { ...manifestOf(each), dist: { tarball: `${server.url}${path}/-/${all.indexOf(each)}.tgz` } },
      ]);
    if (versions.length === 0) return new Response(null, { status: 404 });
    return Response.json({
      name: path,
      "dist-tags": { latest: versions[0][0] },
      versions: Object.fromEntries(versions),
    });
  };
  const server = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch });
  onCleanUp(() => server.stop(true));
  return `${server.url}`;
}
