/** Whether the paths that need Linux may be taken. CONFAB_PORTABLE turns them off, so that tests can run without. */
export const LINUX: boolean = process.platform === "linux" && !process.env.CONFAB_PORTABLE;
