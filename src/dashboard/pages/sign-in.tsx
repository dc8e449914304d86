import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { api } from "../data/api.js";
import { apiKey, keyRefused, RequestError } from "../data/request.js";

const REFUSED = "The broker does not accept that key.";

/** Resolves with what is wrong, if anything is. */
async function check(key: string): Promise<string> {
  try {
    await api.listQueues(key);
    return "";
  } catch (error) {
    // Anything else means text that cannot be sent in a header.
    if (!(error instanceof RequestError) || error.code === "UNAUTHENTICATED") return REFUSED;
    if (error.code !== "PERMISSION_DENIED") return error.message;
    return "That key is valid, but the dashboard needs one with admin permission on at least one queue.";
  }
}

export function SignIn({ lapsed }: { lapsed: boolean }): VNode {
  const [problem, setProblem] = useState(
    lapsed ? "Your key is no longer accepted. It may have expired or been revoked." : "",
  );
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => input.current?.focus(), []);

  async function submit(event: Event): Promise<void> {
    event.preventDefault();
    const key = input.current?.value.trim() ?? "";
    const found = await check(key);
    setProblem(found);
    if (found) return;
    apiKey.set(key);
    keyRefused.set(false);
  }

  return (
    <form class="card sign-in" onSubmit={submit}>
      <h1>Sign in</h1>
      <p class="note">This broker needs an API key. It is kept only until you close this tab.</p>
      <div class="field">
        <label for="api-key">API key</label>
        <input id="api-key" ref={input} type="password" autocomplete="current-password" required />
      </div>
      {problem && (
        <p class="problem" role="alert">
          {problem}
        </p>
      )}
      <button type="submit" class="button primary">
        Sign in
      </button>
      <p class="note">
        Use the broker's <code>FILA_BOOTSTRAP_APIKEY</code>, or a key from <code>fila auth create</code> that
        has admin permission.
      </p>
    </form>
  );
}
