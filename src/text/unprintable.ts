/**
 * Control characters other than tab; the bidirectional embeddings, overrides and isolates, which can disguise a line;
 * private-use and unassigned characters; and lone surrogates.
 */
export const UNPRINTABLE = /[\0-\x08\x0a-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\p{Co}\p{Cn}\p{Cs}]/u;
