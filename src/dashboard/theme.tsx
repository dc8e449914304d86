import type { VNode } from "preact";
import { Cell, storedCell, useCell } from "./data/cell.js";
import { Icon } from "./parts/icon.js";

const CHOICES = [
  { value: "", icon: "screen", label: "System theme" },
  { value: "light", icon: "sun", label: "Light theme" },
  { value: "dark", icon: "moon", label: "Dark theme" },
] as const;

const choice = storedCell("localStorage", "fila.theme");
const systemDark = matchMedia("(prefers-color-scheme: dark)");

/** The theme in force. A canvas has to be told, since it does not follow the style sheet. */
export const theme = new Cell("");

function apply(): void {
  const name = choice.value || (systemDark.matches ? "dark" : "light");
  document.documentElement.dataset.theme = name;
  theme.set(name);
}

apply();
choice.listen(apply);
systemDark.addEventListener("change", apply);

export function ThemeSwitch(): VNode {
  const chosen = useCell(choice);
  return (
    <div class="switch">
      {CHOICES.map(({ value, icon, label }) => (
        <button
          key={value}
          type="button"
          title={label}
          aria-label={label}
          aria-pressed={value === chosen}
          onClick={() => choice.set(value)}
        >
          <Icon name={icon} />
        </button>
      ))}
    </div>
  );
}
