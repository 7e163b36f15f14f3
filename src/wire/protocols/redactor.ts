import type { Protocol } from "./index.ts";

/** Always the same length, so that it says nothing about the secret. */
export const MASK = "********";

/** Masks the secrets in one connection's sent lines. Lines come without their endings. */
export class Redactor {
  private loginOpen = false;
  private nextIsSecret = false;

  constructor(
    private readonly protocol: Protocol | undefined,
    /** Global patterns, each of whose matches is masked. */
    private readonly patterns: RegExp[],
  ) {}

  /** The line as it may be shown, were it sent now. */
  mask(line: string): string {
    if (line && this.continuesLogin(line)) return MASK;
    let masked = line;
    for (const pattern of this.protocol?.secretAfter ?? []) {
      const lead = pattern.exec(masked)?.[0];
      if (lead !== undefined && lead.length < masked.length) masked = lead + MASK;
    }
    for (const pattern of this.patterns) masked = masked.replace(pattern, (match) => match && MASK);
    return masked;
  }

  sent(line: string): void {
    const login = this.protocol?.login;
    if (!login) return;
    this.loginOpen = this.continuesLogin(line) || login.opens.test(line) || (this.loginOpen && line === "");
    this.nextIsSecret = this.loginOpen && login.announces.test(line);
  }

  received(line: string): void {
    if (this.loginOpen && this.protocol?.login?.announces.test(line)) this.nextIsSecret = true;
  }

  /** Whether `received` has any use for lines now. */
  get listening(): boolean {
    return this.loginOpen;
  }

  private continuesLogin(line: string): boolean {
    if (!this.loginOpen || !this.protocol?.login) return false;
    if (this.nextIsSecret) return true;
    return this.protocol.login.continues.test(line) && !this.protocol.verbs.includes(line.trim().toUpperCase());
  }
}
