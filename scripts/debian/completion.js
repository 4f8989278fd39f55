/** Shell completion, from the declarations of the commands. */
import { flatten, root, wantsPath } from "./commands.js";

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const nameOf = ({ words }) => words.at(-1);

function bashCase({ words, options, commands, takesPath }) {
  const valued = options.filter(({ value }) => value !== undefined);
  const offer = (option) => (wantsPath(option) ? "files=1" : `offers=${quoted(option.choices?.join(" ") ?? "")}`);
  const flags = options.flatMap((option) => option.flags).join(" ");
  const plain = takesPath ? "files=1" : `offers=${quoted(commands.map(nameOf).join(" "))}`;
  return [
    `    ${quoted(`${words.join(" ")} `)}*)`,
    "      case $previous in",
    ...valued.map((option) => `        ${option.flags.join(" | ")}) ${offer(option)} ;;`),
    `        *) if [[ $current == -* ]]; then offers=${quoted(flags)}; else ${plain}; fi ;;`,
    "      esac ;;",
  ].join("\n");
}

export function bashCompletion() {
  return `# bash completion for logweir
_logweir() {
  local current=$2 previous=$3 offers='' files=''
  case "logweir \${COMP_WORDS[*]:1:COMP_CWORD-1} " in
${flatten(root).reverse().map(bashCase).join("\n")}
  esac
  if [[ $files ]]; then
    compopt -o filenames 2>/dev/null
    mapfile -t COMPREPLY < <(compgen -f -- "$current")
  else
    mapfile -t COMPREPLY < <(compgen -W "$offers" -- "$current")
  fi
}
complete -F _logweir logweir
`;
}

function zshSpecs(option) {
  const escaped = (text) => text.replace(/[\\[\]:]/g, "\\$&");
  const action = wantsPath(option) ? "_files" : option.choices ? `(${option.choices.join(" ")})` : " ";
  const value = option.value === undefined ? "" : `:${escaped(option.value)}:${action}`;
  return option.flags.map((flag) => `${flag}[${escaped(option.help)}]${value}`);
}

function zshFunction({ words, options, commands, takesPath }) {
  const name = `_${words.join("_")}`;
  const offers = commands.map((child) => `${nameOf(child)}\\:${JSON.stringify(child.help)}`);
  const rest = commands.length > 0 ? `1::command:((${offers.join(" ")}))` : `*:argument:${takesPath ? "_files" : " "}`;
  const descend = `  if (( CURRENT > 2 && $+functions[${name}_$words[2]] )); then
    shift words; (( CURRENT-- )); ${name}_$words[1]; return
  fi\n`;
  const specs = [...options.flatMap(zshSpecs), rest].map(quoted);
  return `${name}() {\n${commands.length > 0 ? descend : ""}  _arguments \\\n    ${specs.join(" \\\n    ")}\n}\n`;
}

export function zshCompletion() {
  return ["#compdef logweir\n", ...flatten(root).map(zshFunction), '_logweir "$@"\n'].join("\n");
}
