"""CasADi's IPOPT plugin, with values and derivatives supplied from Python."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.numerics.arrays import Real

_ALWAYS = {
    "print_level": 0,
    "sb": "yes",
    # IPOPT would read an ipopt.opt in the working directory.
    "option_file_name": "",
    # It would relax the bounds by 1e-8, and so try negative rates.
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
}


class Model(Protocol):
    def objective(self, x: Real) -> float: ...
    def rows(self, x: Real) -> Real: ...
    def gradient(self, x: Real) -> Real: ...
    def jacobian(self, x: Real) -> Real: ...
    def hessian(self, x: Real, weight: float, multipliers: Real) -> Real: ...
    def iterated(self, x: Real, multipliers: Real) -> bool:
        """Hear of an accepted iterate, and say whether to stop."""


def load() -> None:
    """Load the plugin, which is an import in all but name."""
    ca.has_nlpsol("ipopt")


class _Call(ca.Callback):
    def __init__(
        self, name: str, inputs: list[Any], outputs: list[Any], call: Callable[..., None]
    ) -> None:
        ca.Callback.__init__(self)
        self._inputs, self._outputs, self._call = inputs, outputs, call
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> Any:
        return self._inputs[i]

    def get_sparsity_out(self, i: int) -> Any:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        self._call(
            *(np.zeros(0) if b is None else np.frombuffer(b) for b in (*arguments, *results))
        )
        return 0


class Ipopt:
    """`jacobian` and `hessian` are patterns; without the latter, IPOPT uses its own L-BFGS."""

    def __init__(
        self, model: Model | None, jacobian: Any, hessian: Any, options: Mapping[str, Any]
    ) -> None:
        self.model: Any = model
        self._error: BaseException | None = None
        count, size = jacobian.shape
        x, rows, one, none = (ca.Sparsity.dense(n, 1) for n in (size, count, 1, 0))
        self._calls = calls = {
            "f": self._call("f", [x], [one], lambda x: [self.model.objective(x)]),
            "g": self._call("g", [x], [rows], lambda x: [self.model.rows(x)]),
            "grad_f": self._call(
                "grad_f",
                [x, none],
                [one, x],
                lambda x, _: [self.model.objective(x), self.model.gradient(x)],
            ),
            "jac_g": self._call(
                "jac_g",
                [x, none],
                [rows, jacobian],
                lambda x, _: [self.model.rows(x), self.model.jacobian(x)],
            ),
            "iteration_callback": self._call(
                "iterated",
                [x, one, rows, x, rows, ca.Sparsity(0, 0)],
                [one],
                lambda x, f, g, of_x, of_g, _: [self.model.iterated(x, of_g)],
            ),
        }
        settings = {**_ALWAYS, **options}
        if hessian is None:
            settings["hessian_approximation"] = "limited-memory"
        else:
            calls["hess_lag"] = self._call(
                "hess_lag",
                [x, none, one, rows],
                [hessian],
                lambda x, _, weight, multipliers: [self.model.hessian(x, weight[0], multipliers)],
            )
        symbol = ca.MX.sym("x", size)
        nlp = {
            "x": symbol,
            "f": calls["f"](symbol),
            "g": calls["g"](symbol) if count else ca.MX(0, 1),
        }
        quiet = {"print_time": False, "show_eval_warnings": False, "record_time": False}
        supplied = {name: call for name, call in calls.items() if name not in nlp}
        lean = {"no_nlp_grad": True, "calc_lam_p": False, "inputs_check": False}
        try:
            self._solver = ca.nlpsol(
                "ipopt", "ipopt", nlp, {"ipopt": settings, **quiet, **lean, **supplied}
            )
        except (RuntimeError, NotImplementedError) as error:
            cause = str(error).strip().splitlines()[-1].split(": ", 1)[-1]
            raise InputError("ipopt", f"IPOPT refused its options: {cause}") from None

    def _call(
        self, name: str, inputs: list[Any], outputs: list[Any], compute: Callable[..., list[Any]]
    ) -> _Call:
        def call(*buffers: Real) -> None:
            # CasADi would swallow an exception, so it is kept, and NaNs bring IPOPT to a halt.
            values = [1.0 if name == "iterated" else np.nan] * len(outputs)
            if self._error is None:
                try:
                    values = compute(*buffers[: len(inputs)])
                except BaseException as error:
                    self._error = error
            for buffer, value in zip(buffers[len(inputs) :], values, strict=True):
                if buffer.size:
                    buffer[:] = value

        return _Call(name, inputs, outputs, call)

    def __call__(self, **arguments: Real) -> str:
        """Solve, and return IPOPT's status."""
        self._solver(**arguments)
        if self._error is not None:
            raise self._error
        return str(self._solver.stats()["return_status"])
