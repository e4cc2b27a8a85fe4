// The parts are compiled as one unit, since pybind11 adds 20 s to the build for each.
#include "bindings/bind_factor.hpp"
#include "bindings/bind_linalg.hpp"
#include "bindings/bind_methods.hpp"
#include "bindings/bind_multigrid.hpp"
#include "bindings/bind_programs.hpp"
#include "bindings/bind_recursive.hpp"
#include "bindings/bind_terms.hpp"
#include "bindings/bind_text.hpp"

namespace saddleslide {

void check_signals() {
  const Lock lock;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

}  // namespace saddleslide

PYBIND11_MODULE(_core, module) {
  using namespace saddleslide;
  module.doc() = "The compiled core of saddleslide. Private: its interface may change.";
  py::register_exception<PeerFailure>(module, "PeerFailure", PyExc_RuntimeError);
  bind_linalg(module);
  bind_factor(module);
  bind_multigrid(module);
  bind_terms(module);
  bind_text(module);
  bind_methods(module);
  bind_programs(module);
  bind_recursive(module);
}
