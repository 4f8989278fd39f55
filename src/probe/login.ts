import { resolve } from "node:path";
import { Dialogue } from "../inputs/imserial/dialogue.js";
import { SECRET_MARK } from "../inputs/imserial/dialogue-parameters.js";
import { parameters } from "../inputs/imserial/parameters.js";
import type { Layout } from "../layouts/model.js";
import { asBytes } from "../message/bytes.js";
import { defaultsOf } from "../module/parameters.js";
import type { ChatStep } from "../serial/chat.js";
import type { Settings } from "./config.js";

export interface Login {
  readonly steps: readonly ChatStep[];
  /** The same as parameters of imserial, which name the secret's file and do not hold the secret. */
  readonly settings: Settings;
}

/** The login of the first layout that has one. Without a file, the password is the layout's usual one. */
export async function loginOf(layouts: readonly Layout[], secretFile: string | undefined): Promise<Login> {
  const { login, password } = layouts.find((layout) => layout.login) ?? {};
  if (login === undefined) throw new Error("the layout has no login");
  const path = secretFile === undefined ? undefined : resolve(secretFile);
  if (path === undefined && password === undefined && login.some((text) => text.includes(SECRET_MARK))) {
    throw new Error("the layout has no usual password, so the login needs --secret-file");
  }
  const chat = path === undefined ? login.map((text) => asBytes(text.split(SECRET_MARK).join(password))) : login;
  const settings = { chat, "chat.secretFile": path };
  const dialogue = new Dialogue({ ...defaultsOf(parameters), ...settings, chat: parameters.chat.parse(chat) });
  await dialogue.readSecret();
  return { steps: dialogue.steps(), settings };
}
