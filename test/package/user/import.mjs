import * as main from 'shardhost';
import * as level from 'shardhost/level';
import * as repair from 'shardhost/repair';
import exercise from './exercise.cjs';

console.log(await exercise(main, level, repair));
