/** Drives the Chromium on PATH, and notes whatever a page does that the dashboard never should. */
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { type Browser, type BrowserContextOptions, chromium, type Page } from "playwright-core";

export const chromiumPath = (process.env.PATH ?? "")
  .split(delimiter)
  .flatMap((folder) => ["chromium", "chromium-browser"].map((name) => join(folder, name)))
  .find(existsSync);

export function launchBrowser(): Promise<Browser> {
  return chromium.launch({ executablePath: chromiumPath, args: ["--disable-gpu", "--disable-quic"] });
}

export interface Visit {
  page: Page;
  /** Errors, breaches of the content security policy, requests to other origins, and script's own dialogs. */
  faults: string[];
  /** The HTTP status of each request that failed, or 0 if it had no answer. */
  failures: Set<number>;
}

export async function visit(browser: Browser, url: string, options?: BrowserContextOptions): Promise<Visit> {
  const page = await browser.newPage(options);
  page.setDefaultTimeout(20_000);
  const faults: string[] = [];
  const failures = new Set<number>();
  page.on("console", (message) => {
    const text = message.text();
    // The browser itself logs each failed request, whether or not the page handles it.
    if (text.startsWith("Failed to load resource"))
      failures.add(Number(/status of (\d+)/.exec(text)?.[1] ?? 0));
    else if (["error", "warning"].includes(message.type())) faults.push(text);
  });
  page.on("pageerror", (error) => faults.push(String(error)));
  page.on("dialog", (dialog) => {
    faults.push(`a dialog said ${dialog.message()}`);
    void dialog.dismiss();
  });
  page.on("request", (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) faults.push(`asked for ${request.url()}`);
  });
  await page.addInitScript(
    'addEventListener("securitypolicyviolation", (event) => console.error("CSP:", event.violatedDirective))',
  );
  await page.goto(url);
  return { page, faults, failures };
}
