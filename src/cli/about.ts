import { dependencies, version } from "../../package.json";

/** Set by the build; absent when running from source. */
declare const BUILD_COMMIT: string | undefined;

export function versionText(): string {
  return `confab ${version}\n`;
}

export function buildInfoText(): string {
  return [
    versionText(),
    `Form: ${Bun.isStandaloneExecutable ? "compiled binary" : "source"}`,
    ...(typeof BUILD_COMMIT === "string" ? [`Commit: ${BUILD_COMMIT}`] : []),
    `Target: ${process.platform}-${process.arch}`,
    `Runtime: Bun ${Bun.version} (${Bun.revision.slice(0, 9)})`,
    "",
    "Dependencies:",
    ...Object.entries(dependencies).map(([name, pinned]) => `  ${name} ${pinned}`),
    "",
  ].join("\n");
}
