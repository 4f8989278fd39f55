/** Lets a list be written as `[path, wanted && other]`. What is not set, or false, is left out. */
type Some<Item> = readonly (Item | undefined | false)[];

/**
 * What an input, action or service needs of the host, so that `logweir service --sandbox` can refuse it the rest.
 * Reading files and sending to unix sockets are always allowed.
 */
export interface Needs {
  /** It connects to other hosts. */
  readonly network?: boolean;
  /** The ports on which it listens. */
  readonly ports?: Some<number>;
  /** The files that it makes or writes. A path may also lead to a terminal. */
  readonly files?: Some<string>;
  /** The names of the templates that give such paths. */
  readonly fileTemplates?: Some<string>;
  /** The folders in which it makes files or sockets. They may have wildcards. */
  readonly folders?: Some<string>;
  /** The paths of the devices that it opens, which need not be plugged in yet. */
  readonly devices?: Some<string>;
  /** As in capabilities(7). */
  readonly capabilities?: Some<`CAP_${string}`>;
  /** It lowers the priority of a process of its own. */
  readonly lowersPriority?: boolean;
  /** It runs programs, which may need anything. */
  readonly programs?: boolean;
}
