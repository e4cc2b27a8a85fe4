#pragma once

#include "bindings/bindings.hpp"
#include "methods/krylov/structures.hpp"
#include "precondition/components.hpp"

namespace saddleslide {
namespace {

using namespace py::literals;
using OperatorPointer = std::shared_ptr<Operator>;

std::vector<Vector> to_vectors(const std::vector<Array>& arrays) {
  std::vector<Vector> vectors;
  for (const Array& array : arrays) vectors.push_back(to_vector(array));
  return vectors;
}

std::shared_ptr<Advice> make_advice(OperatorPointer preconditioner, bool diagonal_only,
                                    const std::vector<Array>& near_null,
                                    const OperatorPointer& schur) {
  return std::make_shared<Advice>(Advice{std::move(preconditioner), diagonal_only,
                                         to_vectors(near_null),
                                         schur ? std::optional(schur->unpack()) : std::nullopt});
}

// A hierarchy by itself, for tests.
struct Cycle {
  Cycle(const OperatorPointer& matrix, const std::vector<Array>& near_null, int threads) {
    for (const Array& vector : near_null) data_of(vector, matrix->rows());
    context.start(threads);
    multigrid.emplace(Assembler(context), Share{matrix->unpack(), {}}, matrix,
                      to_vectors(near_null));
  }
  Array apply(const Array& r) {
    Array out(multigrid->sizes()[0]);
    multigrid->apply(context, data_of(r, out.size()), out.mutable_data());
    return out;
  }

  Context context;
  std::optional<Multigrid> multigrid;
};

}  // namespace

void bind_multigrid(py::module_& module) {
  py::class_<Advice, std::shared_ptr<Advice>>(module, "Advice")
      .def(py::init(&make_advice), "preconditioner"_a, "diagonal_only"_a, "near_null"_a, "schur"_a);
  py::class_<Cycle>(module, "Multigrid")
      .def(py::init<const OperatorPointer&, const std::vector<Array>&, int>())
      .def("apply", &Cycle::apply)
      .def_property_readonly("sizes", [](const Cycle& cycle) { return cycle.multigrid->sizes(); })
      .def_property_readonly("work", [](const Cycle& cycle) { return cycle.context.work(); });
  module.def("find_components", [](const Operator& matrix) {
    Context context;
    return find_components(context, matrix.unpack());
  });
}

}  // namespace saddleslide
