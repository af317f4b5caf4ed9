import { betterAuth } from 'better-auth';
import { memoryAdapter } from 'better-auth/adapters/memory';
import { unalike } from '../../integrations/better-auth/index.js';

const ORIGIN = 'http://127.0.0.1:1';

let salt = 0;
/** Salted like the real hash, but quick. */
const QUICK_HASH = {
  hash: async (password) => `${salt++}:${password}`,
  verify: async ({ hash, password }) => hash.slice(hash.indexOf(':') + 1) === password,
};

/** The real Better Auth with the plugin. Requests go straight to its handler. */
export function startAuth(
  email,
  options,
  { emailAndPassword = {}, plugins = [], earlier = [], tables, ...settings } = {},
) {
  const db = tables ?? { user: [], session: [], account: [], verification: [] };
  const [resetTokens, logged] = [[], []];
  const auth = betterAuth({
    baseURL: ORIGIN,
    secret: 'a secret that only these tests use, 0123456789',
    database: memoryAdapter(db),
    telemetry: { enabled: false },
    logger: { log: (_, message) => logged.push(message) },
    emailAndPassword: {
      enabled: true,
      password: QUICK_HASH,
      sendResetPassword: async ({ token }) => void resetTokens.push(token),
      ...emailAndPassword,
    },
    plugins: [...earlier, unalike(options), ...plugins],
    ...settings,
  });

  const background = [];
  const watching = auth.$context.then((context) => {
    context.runInBackground = (work) => void background.push(work);
  });
  /** Waits for what the plugin does after its replies. */
  async function settled(reply?) {
    while (background.length > 0) await Promise.all(background.splice(0));
    return reply;
  }

  function newBrowser(extraHeaders = {}) {
    const cookies = new Map<string, string>();
    const headers = () => ({
      ...extraHeaders,
      origin: ORIGIN,
      cookie: [...cookies].map((cookie) => cookie.join('=')).join('; '),
    });
    async function hurriedCall(path: string, body?: object) {
      await watching;
      const init = body
        ? { method: 'POST', body: JSON.stringify(body), headers: { ...headers(), 'content-type': 'application/json' } }
        : { headers: headers() };
      const response = await auth.handler(new Request(`${ORIGIN}/api/auth${path}`, init));
      for (const cookie of response.headers.getSetCookie()) {
        const [, name, value] = /^(.*?)=([^;]*)/.exec(cookie);
        if (value) cookies.set(name, value);
        else cookies.delete(name);
      }
      const text = await response.text();
      return { ...(text && JSON.parse(text)), status: response.status };
    }
    const call = async (path: string, body?: object) => settled(await hurriedCall(path, body));
    return {
      cookies,
      hurriedCall,
      headers,
      call,
      signUp: (password: string, as = email) => call('/sign-up/email', { name: 'Ada', email: as, password }),
      signIn: (password: string, as = email) => call('/sign-in/email', { email: as, password }),
      change: (newPassword: string, currentPassword: string) =>
        call('/change-password', { newPassword, currentPassword }),
      check: () => call('/unalike/check'),
    };
  }
  return { auth, db, resetTokens, logged, newBrowser, settled };
}
