import { createHash, randomUUID, timingSafeEqual } from "node:crypto";
import { digestResponse, parseSchemes, splitCredentials } from "./http-auth.ts";
import { type ProxyRequest, Refusal } from "./request.ts";

const REALM = "Ncat";
/** The oldest challenge is forgotten beyond this many, and its client is challenged again. */
const MAX_NONCES = 4096;

/** Checks a proxy's clients against its one set of credentials, by Basic or Digest. */
export class ProxyGate {
  /** The highest count that each nonce has been used with. */
  private readonly nonces = new Map<string, number>();

  constructor(private readonly credentials: string) {}

  /** Throws a challenge unless the request may pass. */
  check(request: ProxyRequest): void {
    const [authorization = ""] = request.authorizations;
    const basic = /^basic(?: +|$)(\S*)$/i.exec(authorization)?.[1];
    if (
      basic !== undefined
        ? same(Buffer.from(basic, "base64"), this.credentials)
        : this.digestPasses(authorization, request)
    )
      return;
    const nonce = randomUUID();
    this.nonces.set(nonce, 0);
    if (this.nonces.size > MAX_NONCES) this.nonces.delete(this.nonces.keys().next().value ?? "");
    throw new Refusal(407, [
      ["Proxy-Authenticate", `Basic realm="${REALM}"`],
      ["Proxy-Authenticate", `Digest realm="${REALM}", nonce="${nonce}", qop="auth"`],
    ]);
  }

  private digestPasses(authorization: string, { method, uri, path }: ProxyRequest): boolean {
    const [digest] = parseSchemes(authorization);
    if (digest?.scheme !== "digest") return false;
    const field = (name: string): string => digest.parameters.get(name) ?? "";
    const expected = digestResponse(this.credentials, method, digest.parameters);
    // Without qop the count is not signed, so such a nonce is good for one use.
    const count = digest.parameters.has("qop") ? Number.parseInt(field("nc"), 16) : Infinity;
    const fresh = count > (this.nonces.get(field("nonce")) ?? Infinity);
    const proofs = [
      same(field("username"), splitCredentials(this.credentials).user),
      same(field("response"), expected ?? ""),
    ];
    if (
      !expected ||
      !fresh ||
      proofs.includes(false) ||
      field("realm") !== REALM ||
      ![uri, path].includes(field("uri"))
    )
      return false;
    this.nonces.set(field("nonce"), count);
    return true;
  }
}

/** Comparing digests takes the same time whatever the lengths. */
function same(a: Buffer | string, b: string): boolean {
  return timingSafeEqual(createHash("sha256").update(a).digest(), createHash("sha256").update(b).digest());
}
