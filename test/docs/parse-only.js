// Loaded before the command, it leaves commander to check the arguments and then do nothing.
import { Command } from 'commander';

const { action } = Command.prototype;
Command.prototype.action = function () {
  return action.call(this, () => {});
};
