// A duality gap is finite only if y is feasible for the dual: it must cancel the gradient of each
// entry of x that is free and flat, and stay within the slopes of each that has a breakpoint. And
// it is small only if y nearly cancels the gradient of each entry that lies between its bounds.
#pragma once

#include "termination/magnitudes.hpp"

namespace saddleslide {

// Finds such a y near that of z, at a cost to the relative gap of about `allowance`. False if f has
// smooth terms, whose conjugates are not known.
bool repair_dual(Context& context, Model& model, Magnitudes& magnitudes, PointView z,
                 double allowance, Vector& out);

}  // namespace saddleslide
