"""Each of PyTorch's ways to differentiate is right, by finite differences, or it raises."""

import numpy as np
import pytest
import torch
from problems import line
from support import misfit
from torch import func
from torch.autograd import forward_ad, functional
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

import symfwi as fw
from symfwi.errors import OptionError

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")

SOLVER = line()[0]
MODEL = fw.Model({"vp": np.full(9, 2000.0)}, 10.0)
SHOTS = [fw.Shot(fw.Source("p", at, np.ones(12)), fw.Receivers("p", [42.0])) for at in (13, 61)]
SURVEY = fw.Survey(SHOTS, 4e-3, 12)
RANDOM = np.random.default_rng(0)
VP = torch.tensor(RANDOM.uniform(0.9, 1.1, 9))
WAVELETS = torch.tensor(RANDOM.normal(size=(2, 12)))


def traces(vp, wavelets=WAVELETS):
    values = None if vp is None else {"vp": 2000 * vp}
    gathers = fw.torch.simulate(SOLVER, MODEL, SURVEY, values, wavelets)
    return torch.cat([gather["p"] for gather in gathers])


def loss(vp, wavelets=WAVELETS):
    # The last term has a second derivative of its own, which must not pass for the whole.
    return (traces(vp, wavelets) ** 2).sum() + (vp**3).sum()


def like(tensor):
    return torch.tensor(np.random.default_rng(1).normal(size=tensor.shape))


def difference(function, point, change, step=1e-6):
    return (function(point + step * change) - function(point - step * change)) / (2 * step)


def assert_close(found, expected, tolerance=1e-7):
    assert expected.abs().max() > 0
    assert misfit(found.detach().numpy(), expected.detach().numpy()) < tolerance


def dual(function, point, change):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(function(forward_ad.make_dual(point, change))).tangent


def gradient(function, point):
    return torch.autograd.grad(function(point), point, create_graph=True)[0]


FUNCTIONS = {
    "model": (traces, VP),
    "one shot of two": (
        lambda vp: fw.torch.simulate(SOLVER, MODEL, SURVEY, {"vp": 2000 * vp})[1]["p"],
        VP,
    ),
    "one number": (traces, VP[0]),
    "wavelets": (lambda wavelets: traces(VP, wavelets), WAVELETS),
    "one wavelet, and no values": (lambda wavelet: traces(None, wavelet), WAVELETS[0]),
    "both": (lambda both: traces(both[:9], both[9:]), torch.cat([VP, WAVELETS[0]])),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_first_derivatives_match_finite_differences(name):
    function, point = FUNCTIONS[name]
    change = like(point)
    expected = difference(function, point, change)
    assert_close(functional.jvp(function, point, change)[1], expected)
    assert_close(func.jvp(function, (point,), (change,))[1], expected)
    assert_close(dual(function, point, change), expected)
    slope = like(expected)
    for found in (
        functional.vjp(function, point, slope)[1],
        func.vjp(function, point)[1](slope)[0],
        func.grad(lambda at: (function(at) * slope).sum())(point),
    ):
        assert_close((found * change).sum(), (expected * slope).sum(), 1e-6)


def test_batches_run_one_by_one():
    models = torch.stack([VP, VP.flip(0)], dim=1)
    assert_close(func.vmap(traces, 1)(models), torch.stack([traces(vp) for vp in models.T]))
    assert_close(func.vmap(func.grad(loss), 1)(models)[0], func.grad(loss)(VP))
    expected = difference(traces, VP, like(VP))
    assert_close(func.jacrev(traces)(VP) @ like(VP), expected)
    assert_close(func.jacfwd(traces)(VP) @ like(VP), expected)
    for strategy in ("reverse-mode", "forward-mode"):
        with pytest.raises(OptionError, match="jacrev"):
            functional.jacobian(traces, VP, vectorize=True, strategy=strategy)


def test_products_are_differentiable_by_their_vectors():
    change = like(VP)
    born = difference(traces, VP, change)
    _, transpose = func.vjp(traces, VP)
    (expected,) = transpose(born)
    half_square = func.grad(lambda v: (func.jvp(traces, (VP,), (v,))[1] ** 2).sum() / 2)
    assert_close(half_square(change), expected)
    assert_close(func.jvp(transpose, (like(born),), (born,))[1][0], expected)


SECOND = {
    "hvp": lambda f, at: functional.hvp(f, at, like(at))[1],
    "vhp": lambda f, at: functional.vhp(f, at, like(at))[1],
    "hessian": lambda f, at: functional.hessian(f, at) @ like(at),
    "func.hessian": lambda f, at: func.hessian(f)(at) @ like(at),
    "jvp of grad": lambda f, at: func.jvp(func.grad(f), (at,), (like(at),))[1],
    "grad of grad": lambda f, at: func.grad(lambda x: func.grad(f)(x) @ like(at))(at),
    "grad of jvp": lambda f, at: func.grad(lambda x: func.jvp(f, (x,), (like(at),))[1])(at),
    "jacfwd twice": lambda f, at: func.jacfwd(lambda x: func.jvp(f, (x,), (like(at),))[1])(at),
    "dual of grad": lambda f, at: dual(lambda x: gradient(f, x), at, like(at)),
    "grad of dual": lambda f, at: torch.autograd.grad(dual(f, at, like(at)), at)[0],
    "grad of functional.jvp": lambda f, at: gradient(
        lambda x: functional.jvp(f, x, like(at), create_graph=True)[1], at
    ),
    "unused": lambda f, at: torch.autograd.grad(
        gradient(f, at), at, like(at), allow_unused=True, materialize_grads=True
    )[0],
    "backward": lambda f, at: gradient(f, at).backward(like(at)) or at.grad,
}


@pytest.mark.parametrize("way", sorted(SECOND.keys() - {"jacfwd twice"}))
def test_a_second_derivative_by_the_model_is_right(way):
    for function in (loss, lambda vp: traces(vp).sum()):
        expected = difference(func.grad(function), VP, like(VP))
        assert_close(SECOND[way](function, VP.clone().requires_grad_()), expected)


def test_what_lies_beyond_the_hessian_raises():
    with pytest.raises(OptionError, match="forward mode twice"):
        SECOND["jacfwd twice"](loss, VP)
    with pytest.raises(OptionError, match="no third derivative"):
        func.grad(lambda vp: SECOND["grad of grad"](loss, vp).sum())(VP)


@pytest.mark.parametrize("way", SECOND)
def test_a_second_derivative_by_the_wavelet_is_right(way):
    def function(wavelet):
        return (traces(VP, wavelet) ** 4).sum()

    point = WAVELETS[0].clone()
    expected = difference(func.grad(function), point, like(point))
    assert_close(SECOND[way](function, point.requires_grad_()), expected)


def test_mixed_second_derivatives_are_right():
    expected = difference(lambda w: func.grad(loss)(VP, w), WAVELETS, like(WAVELETS))
    by_model = func.jacrev(func.grad(loss, 0), 1)(VP, WAVELETS)
    by_wavelets = func.jacfwd(func.grad(loss, 1), 0)(VP, WAVELETS)
    assert_close(torch.einsum("msk,sk->m", by_model, like(WAVELETS)), expected)
    assert_close(torch.einsum("skm,sk->m", by_wavelets, like(WAVELETS)), expected)

    point = VP.clone().requires_grad_(), WAVELETS.clone().requires_grad_()
    # The model is of size one, so the derivatives are of the size of the traces.
    atol = 1e-7 * float(traces(VP).abs().max())
    assert torch.autograd.gradgradcheck(traces, point, atol=atol, fast_mode=True)


class Remote(torch.Tensor):
    """A tensor that claims another device, and keeps its values out of NumPy's reach."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        tensor = cls._make_wrapper_subclass(cls, held.shape, dtype=held.dtype, device="meta")
        tensor.held = held
        return tensor

    @classmethod
    def __torch_dispatch__(cls, *_):
        return NotImplemented


class DeviceWithoutFloat64(TorchDispatchMode):
    """Stands in for Apple's MPS, which refuses float64 also as the target of a copy to the CPU."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        source = any(isinstance(item, Remote) for item in tree_leaves(args))
        target = kwargs["device"].type == "meta" if kwargs.get("device") else source
        if target and "device" in kwargs:
            kwargs["device"] = torch.device("cpu")
        result = operation(*tree_map_only(Remote, lambda item: item.held, args), **kwargs)
        if (source or target) and getattr(result, "dtype", None) == torch.float64:
            raise TypeError("This device has no float64.")
        return tree_map_only(torch.Tensor, Remote, result) if target else result


def test_tensors_on_a_device_without_float64_survive_the_copy():
    here = [tensor.float().requires_grad_() for tensor in (VP, WAVELETS)]
    expected = [traces(*here), *torch.autograd.grad(loss(*here), here)]
    with DeviceWithoutFloat64():
        there = [Remote(tensor.detach()).requires_grad_() for tensor in here]
        found = [traces(*there), *torch.autograd.grad(loss(*there), there)]
    for remote, local in zip(found, expected):
        assert (remote.device.type, remote.dtype) == ("meta", torch.float32)
        assert_close(remote.held, local, 1e-6)
