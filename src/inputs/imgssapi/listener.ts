import type { InputContext } from "../../module/input.js";
import { describeError } from "../../support/errors.js";
import { findServiceKeys } from "../../system/gssapi.js";
import { StreamListener, type StreamListenerOptions } from "../../transport/listen/stream-listener.js";

/** Says at once if the keytab is of no use, rather than when the first sender comes. It listens all the same. */
export class GssListener extends StreamListener {
  constructor(
    private readonly service: string,
    options: StreamListenerOptions,
    context: InputContext,
  ) {
    super(options, context);
  }

  /** The keytab is read for each new connection, so it is looked at only now, with the privileges that will last. */
  override start(): void {
    super.start();
    findServiceKeys(this.service).catch((error: unknown) => {
      const cause = describeError(error);
      this.context.log.error(`nobody can authenticate until the keytab has a key of "${this.service}": ${cause}`);
    });
  }
}
