import { defineService } from "../../module/declaration.js";

export default defineService({
  name: "fmhash",
  help: "Switches on the functions hash32(), hash64(), hash32mod() and hash64mod().",
});
