// What the sidecar and its client both hold to. It is apart from the routes, since the client loads no schema.

/** Room for the longest password and address, even with every character escaped. */
export const MAX_BODY_BYTES = 32 * 1024;
/** Room for the longest page of events, likewise. */
export const MAX_REPLY_BYTES = 1024 * 1024;
export const MAX_HANDLE_LENGTH = 2048;
/** Below the idle limits that HTTP clients and proxies commonly have. */
export const MAX_WAIT_SECONDS = 25;
/** RFC 6750, section 2.1. */
export const TOKEN_FORM = /^[A-Za-z0-9._~+/-]{1,512}=*$/;
