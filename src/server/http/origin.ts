/** With no API keys, reaching the port is all that it takes, so a browser must not lend its reach to a page. */
import type { IncomingHttpHeaders } from "node:http";
import { isIP } from "node:net";
import { excerpt } from "../../wire/errors.js";
import { permissionDenied } from "../access.js";

/** Whoever owns a name can point it at this broker, and their page is then of the broker's own origin. */
export function checkHost({ host }: IncomingHttpHeaders, allowedHosts: readonly string[]): void {
  if (host === undefined) return;
  const name = host.toLowerCase().replace(/\.?(:\d*)?$/, "");
  if (name === "localhost" || isIP(name.replace(/^\[(.*)\]$/, "$1")) || allowedHosts.includes(name)) return;
  throw permissionDenied(
    `without API keys, this broker does not answer to the name ${excerpt(name)}; add it to [http] allowed_hosts or FILA_HTTP_ALLOWED_HOSTS`,
  );
}

/** Programs send neither header. Browsers send the first only to HTTPS and localhost, and the second with every write. */
export function checkOrigin({ host, origin, "sec-fetch-site": site }: IncomingHttpHeaders): void {
  const own =
    site === undefined
      ? origin === undefined || origin.replace(/^https?:\/\//, "") === host
      : site === "same-origin" || site === "none";
  if (!own) throw permissionDenied("a web page on another origin may not use this broker");
}
