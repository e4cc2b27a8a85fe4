// What the binding files share.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "bindings/gil.hpp"
#include "linalg/context.hpp"

namespace saddleslide {

namespace py = pybind11;

using Array = py::array_t<double, py::array::c_style>;

inline Array to_array(const double* values, Index size) {
  Array array(size);
  std::copy_n(values, size, array.mutable_data());
  return array;
}

inline const double* data_of(const Array& array, Index size) {
  if (array.size() != size) throw py::value_error("an array has the wrong length");
  return array.data();
}

inline Vector to_vector(const Array& array) { return Vector(array.data(), array.size()); }

// A 0-D array is uniform.
inline Coefficient to_coefficient(const Array& array, Index size) {
  if (array.ndim() == 0) return Coefficient(*array.data());
  return Coefficient(Vector(data_of(array, size), size));
}

// For Options::interrupt: lets Python run its signal handlers.
void check_signals();

}  // namespace saddleslide
