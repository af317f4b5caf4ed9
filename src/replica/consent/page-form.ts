export const MAX_FORM_BYTES = 4096;

/**
 * The fields of a POST, however its body is framed, or undefined if it is too large. Hono's `bodyLimit` fails on a body
 * in chunks unless the server replaces the global `Request`. A body that cannot be read has no fields.
 */
export async function readForm({ body, headers }: Request): Promise<Pick<FormData, 'get'> | undefined> {
  if (Number(headers.get('content-length')) > MAX_FORM_BYTES) return undefined;
  try {
    let bytes = Buffer.alloc(0);
    // Cancelling would close the connection before the refusal is sent.
    for await (const chunk of body?.values({ preventCancel: true }) ?? []) {
      if (bytes.length + chunk.length > MAX_FORM_BYTES) return undefined;
      bytes = Buffer.concat([bytes, chunk]);
    }
    // RFC 8058 lets a mail program send either kind.
    if (!/^multipart\/form-data/i.test(headers.get('content-type') ?? '')) return new URLSearchParams(String(bytes));
    return await new Response(bytes, { headers }).formData();
  } catch {
    return new URLSearchParams();
  }
}
