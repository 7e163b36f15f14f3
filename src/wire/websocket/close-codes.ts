// The codes with which a WebSocket is closed, as RFC 6455 has them.

// The close codes that are no error (RFC 6455, section 7.4.1). Every code above them is taken for one.
export const NORMAL_CLOSURE = 1000;
export const GOING_AWAY = 1001;

/** The meanings of the error codes, from IANA's registry of WebSocket close codes. */
export const CLOSE_CODES: Record<number, string> = {
  1002: "protocol error",
  1003: "unsupported data",
  1007: "invalid data",
  1008: "policy violation",
  1009: "message too big",
  1010: "missing extension",
  1011: "internal error",
  1012: "service restart",
  1013: "try again later",
  1014: "bad gateway",
};

/** Whether a close frame may carry this code (section 7.4, and IANA's registry for 1012 to 1014). */
export function isCloseCode(code: number): boolean {
  const isStandard = code >= 1000 && code <= 1014;
  const isNeverSent = code >= 1004 && code <= 1006;
  const isForApplications = code >= 3000 && code <= 4999;
  return (isStandard && !isNeverSent) || isForApplications;
}
