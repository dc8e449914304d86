import type { ComponentChildren, VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { printable } from "../../text/printable.js";
import { Icon, type IconName } from "./icon.js";

interface Section {
  title: ComponentChildren;
  note?: ComponentChildren;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

export type Tone = "good" | "warning" | "danger" | "plain";

/** The top of a page. `children` stand beside the title. */
export function Heading({ title, note, actions, children }: Section & { title: string }): VNode {
  useEffect(() => {
    document.title = `${printable(title)} · Fila`;
    return () => {
      document.title = "Fila";
    };
  }, [title]);
  return (
    <div class="heading">
      <div>
        <div class="row">
          <h1>{title}</h1>
          {children}
        </div>
        {note && <p class="note">{note}</p>}
      </div>
      <div class="row">{actions}</div>
    </div>
  );
}

export function Card({ title, note, actions, children }: Section & { title: string }): VNode {
  return (
    <section class="card" aria-label={title}>
      <header>
        <div>
          <h2>{title}</h2>
          {note && <p class="note">{note}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </header>
      {children}
    </section>
  );
}

/** A card about the one thing that was picked. It takes the focus, and gives it back when it closes. */
export function Detail({
  kind,
  title,
  actions,
  closeLink,
  children,
}: Section & { kind: string; closeLink: string }): VNode {
  const card = useRef<HTMLElement>(null);
  useEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    card.current?.focus();
    return () => {
      if (document.activeElement === document.body || card.current?.contains(document.activeElement))
        opener?.focus();
    };
  }, []);
  return (
    <section
      class="card detail"
      aria-label={kind}
      tabIndex={-1}
      ref={card}
      onKeyDown={({ key }) => key === "Escape" && location.assign(closeLink)}
    >
      <header>
        <div>
          <p class="note">{kind}</p>
          <h2 class="name">{title}</h2>
        </div>
        <div class="row">
          {actions}
          <a class="button quiet close" href={closeLink} aria-label="Close" title="Close">
            <Icon name="close" />
          </a>
        </div>
      </header>
      {children}
    </section>
  );
}

export interface ButtonProps {
  children: string;
  onClick: () => void;
  /** What it acts on, for those who cannot see its row. */
  subject?: string;
  look?: "primary" | "danger" | "quiet" | "quiet danger";
  icon?: IconName;
  disabled?: boolean;
}

export function Button({ children, onClick, subject, look, icon, disabled }: ButtonProps): VNode {
  // Not `disabled`, which would drop the focus of someone who has just paged to the end.
  return (
    <button
      type="button"
      class={`button ${look ?? ""}`}
      aria-label={subject && `${children} ${subject}`}
      aria-disabled={disabled}
      onClick={() => disabled || onClick()}
    >
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}

export function Badge({ tone, children }: { tone: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export type Figure = [label: string, value: string, unit?: string];

export function Figures({ figures }: { figures: Figure[] }): VNode {
  return (
    <dl class="figures">
      {figures.map(([label, value, unit]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>
            {value}
            {unit && <small>{unit}</small>}
          </dd>
        </div>
      ))}
    </dl>
  );
}

/** A bar beside its figure. Only the figure is read aloud. */
export function Level({
  fraction,
  color,
  children,
}: {
  fraction: number;
  color?: string;
  children: ComponentChildren;
}): VNode {
  return (
    <span class="level">
      <span class="track" aria-hidden="true">
        <span style={{ width: `${100 * Math.min(1, fraction || 0)}%`, background: color }} />
      </span>
      <span>{children}</span>
    </span>
  );
}

export function Code({ label, children }: { label: string; children: string }): VNode {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: a box that scrolls must be reachable by keyboard
    <section class="code" aria-label={label} tabIndex={0}>
      <pre>{children}</pre>
    </section>
  );
}
