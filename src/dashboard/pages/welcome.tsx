import type { VNode } from "preact";
import { ordinaryQueues, type Traffic } from "../data/traffic.js";
import { Code } from "../parts/layout.js";

/** The flags that lead the CLI to the broker that served this page. */
function cli(): string {
  const secure = location.protocol === "https:";
  const port = location.port || (secure ? "443" : "80");
  const usual = port === "5555" && ["localhost", "127.0.0.1"].includes(location.hostname);
  return `fila${usual ? "" : ` --addr ${location.hostname}:${port}`}${secure ? " --tls" : ""}`;
}

/** The steps stay on the screen until the last of them is done. */
export function isFollowingSteps(traffic: Traffic): boolean {
  return ordinaryQueues(traffic).every(({ info }) => info.name === "jobs" && info.counters.delivered === 0);
}

export function Welcome({ auth, begun }: { auth: boolean; begun: boolean }): VNode {
  const fila = cli();
  const steps = [
    [
      "Create a queue",
      "Messages with the same tenant header share a fairness key.",
      `${fila} queue create jobs --key-header tenant`,
    ],
    [
      "Let one tenant flood it",
      "Then add one message from a quiet tenant, at the very back.",
      `seq 1000 | ${fila} enqueue jobs --header tenant=noisy --raw --file -\n${fila} enqueue jobs --header tenant=quiet --payload hello`,
    ],
    ["Consume", "The quiet tenant's message comes second, not last.", `${fila} consume jobs --count 2`],
  ];
  return (
    <section class="card welcome">
      <h2>{begun ? "Getting started" : "No queues yet"}</h2>
      <p class="note">
        Three steps in a terminal show tenants taking turns.{" "}
        {auth ? (
          <>
            Set <code>FILA_API_KEY</code> first. You see only your key's queues.
          </>
        ) : (
          "This page follows along."
        )}
      </p>
      <ol>
        {steps.map(([title, note, commands]) => (
          <li key={title}>
            <h3>{title}</h3>
            <p class="note">{note}</p>
            <Code label={title}>{commands}</Code>
          </li>
        ))}
      </ol>
    </section>
  );
}
