import { FACILITY_NAMES, SEVERITY_NAMES } from "../../../message/priority.js";
import type { Field } from "../../protocol.js";
import { clock, day, visible } from "../format.js";
import { Icon, IconButton } from "../icons.js";
import type { Binding } from "../model/layout.js";
import type { Row } from "../model/store.js";

interface Props {
  readonly row: Row;
  readonly onBind: (binding: Binding) => void;
  readonly onClose: () => void;
}

function Fields({ fields }: { readonly fields: readonly Field[] }) {
  return (
    <dl>
      {fields.map(([name, value]) => (
        <div key={name}>
          <dt>{visible(name)}</dt>
          <dd>{visible(value)}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Details({ row, onBind, onClose }: Props) {
  const { source, stream, pri, trusted } = row;
  const date = new Date(row.receivedMs);
  const severity = SEVERITY_NAMES[pri & 7] as string;
  const variables = row.fields.filter(([name]) => /^[$.]/.test(name));
  const properties: Field[] = [
    ["timegenerated", `${day(date)} ${clock(date)}`],
    ["pri-text", `${FACILITY_NAMES[pri >> 3]}.${severity}`],
    ["syslogtag", row.tag],
    ...row.fields.filter((field) => !variables.includes(field)),
  ];
  return (
    <section class="details" aria-label="Message fields">
      <header class={severity}>
        <span class="severity">{severity}</span>
        <h2>{visible(stream)}</h2>
        <IconButton icon="close" label="Close the fields" onClick={onClose} />
      </header>
      <div class="body">
        <pre>{visible(row.text)}</pre>
        <div class="actions">
          <button type="button" onClick={() => onBind({ source })}>
            Only this source
          </button>
          <button type="button" onClick={() => onBind({ stream })}>
            Only this stream
          </button>
        </div>
        {trusted.length > 0 && (
          <section class="trusted" aria-label="Trusted properties">
            <h3>
              <Icon name="shield" /> Trusted <small>from the kernel and /proc</small>
            </h3>
            <Fields fields={trusted} />
          </section>
        )}
        <h3>Properties</h3>
        <Fields fields={properties} />
        {variables.length > 0 && <h3>Variables</h3>}
        <Fields fields={variables} />
      </div>
    </section>
  );
}
