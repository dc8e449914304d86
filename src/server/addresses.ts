import { BlockList, isIP } from "node:net";
import type { Settings } from "./settings.js";

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet("127.0.0.0", 8, "ipv4");
LOOPBACK.addAddress("::1", "ipv6");

export function formatAddress(host: string, port: number): string {
  return `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
}

/** For a host, or a `host:port` with any IPv6 address in brackets. */
export function isLoopback(addr: string): boolean {
  const host = isIP(addr) ? addr : addr.replace(/:\d+$/, "").replace(/^\[(.*)\]$/, "$1");
  if (!isIP(host)) return host.toLowerCase() === "localhost";
  return LOOPBACK.check(host, isIP(host) === 4 ? "ipv4" : "ipv6");
}

/** Whether other machines can use a broker at this address with neither an API key nor a certificate. */
export function isOpenToAll(addr: string, { auth, tls }: Pick<Settings, "auth" | "tls">): boolean {
  return !isLoopback(addr) && !auth && !tls?.caFile;
}
