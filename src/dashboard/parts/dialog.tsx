import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Cell, useCell } from "../data/cell.js";
import { route } from "../route.js";
import { Button } from "./layout.js";
import { announce } from "./notices.js";

export interface Field {
  name: string;
  label: string;
  /** A list is a choice between its items. Default: a line of text. */
  kind?: "whole" | "decimal" | "code" | readonly string[];
  value?: string | number;
  placeholder?: string;
  hint?: string;
  required?: boolean;
  /** For a number. Default 0. */
  least?: number;
}

export interface Question {
  title: string;
  text?: string;
  fields?: Field[];
  /** The label of the button that goes ahead. */
  action: string;
  destructive?: boolean;
  /** Resolves with what to tell the user. If it rejects, the dialog stays and shows why. */
  run(answers: Record<string, string>): Promise<string>;
}

const question = new Cell<Question | undefined>(undefined);
route.listen(() => question.set(undefined));

/** A dialog holds the values that it opened with, so polling cannot disturb it. */
export function ask(next: Question): void {
  question.set(next);
}

export function optionalNumber(answer: string): number | undefined {
  return answer === "" ? undefined : Number(answer);
}

function Input({ name, label, kind, value = "", placeholder, hint, required, least = 0 }: Field): VNode {
  const id = `field-${name}`;
  const shared = { id, name, required, "aria-describedby": hint && `${id}-hint` };
  const typed = { ...shared, placeholder, defaultValue: String(value), spellcheck: false };
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {kind === undefined && <input {...typed} type="text" />}
      {kind === "code" && <textarea {...typed} rows={12} />}
      {(kind === "whole" || kind === "decimal") && (
        <input {...typed} type="number" min={least} step={kind === "whole" ? 1 : "any"} />
      )}
      {typeof kind === "object" && (
        <select {...shared}>
          {kind.map((option) => (
            <option key={option} selected={option === value}>
              {option}
            </option>
          ))}
        </select>
      )}
      {hint && (
        <p class="note" id={`${id}-hint`}>
          {hint}
        </p>
      )}
    </div>
  );
}

function Dialog({ title, text, fields = [], action, destructive, run }: Question): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const [error, setError] = useState("");
  const [busy, setBusy] = useState(false);
  useLayoutEffect(() => dialog.current?.showModal(), []);

  async function submit(form: HTMLFormElement): Promise<void> {
    if (busy) return;
    setBusy(true);
    try {
      announce(await run(Object.fromEntries(new FormData(form)) as Record<string, string>));
      dialog.current?.close();
    } catch (failure) {
      setError((failure as Error).message);
      setBusy(false);
    }
  }

  return (
    <dialog
      ref={dialog}
      aria-labelledby="dialog-title"
      // The event comes late, maybe after the next question.
      onClose={() => question.value?.run === run && question.set(undefined)}
      onCancel={(event) => busy && event.preventDefault()}
    >
      <form
        autocomplete="off"
        onSubmit={(event) => {
          event.preventDefault();
          void submit(event.currentTarget);
        }}
      >
        <h2 id="dialog-title">{title}</h2>
        {text && <p class="note">{text}</p>}
        {fields.map((field) => (
          <Input key={field.name} {...field} />
        ))}
        {error && (
          <p class="problem" role="alert">
            {error}
          </p>
        )}
        <div class="row end">
          <Button disabled={busy} onClick={() => dialog.current?.close()}>
            Cancel
          </Button>
          <button type="submit" class={`button primary ${destructive ? "danger" : ""}`} aria-disabled={busy}>
            {action}
          </button>
        </div>
      </form>
    </dialog>
  );
}

export function Dialogs(): VNode | null {
  const asked = useCell(question);
  return asked ? <Dialog key={asked} {...asked} /> : null;
}
