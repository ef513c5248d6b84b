/* All loops, for the file that includes this one to compile for its instruction set and its LANES. */
#pragma once
#include "functions.h"
#include "move.h"

#define LOOPS(name)                                                                                \
    {name, uniform, evaluate, update_bests, choose_leaders, refresh_exemplars, accelerate, step, \
     move_particles, move_on, tell}
