"""The torch model against the compiled one, and its gradients against finite differences."""

import dataclasses

import numpy as np
import pytest
import torch
from support import LINKS, in_turns, python

import pass_gym
from pass_gym import SCENARIOS, Config, Placement, differentiable, draw_room

COVERED = [link for link in LINKS if link["precoder"] != "optimal"]
ALLOCATIONS = [link for link in COVERED if link["objective"] == "max-min" and link["power_allocation"]]


def positions(config, seed, worlds=8):
    rng, count = np.random.default_rng(seed), config.num_waveguides
    return (
        rng.uniform(0, config.size_y, (worlds, count)),
        rng.uniform(0, config.size_x, (worlds, count, config.antennas_per_waveguide)),
        rng.uniform(0, (config.size_x, config.size_y), (worlds, config.num_users, 2)),
    )


def tensors(arrays):
    return [torch.tensor(array, requires_grad=True) for array in arrays]


@pytest.mark.parametrize("link", COVERED, ids=lambda link: " ".join(map(str, link.values())))
def test_the_values_are_the_envs(link):
    rooms = [draw_room(seed, attenuation_db_per_m=0.03 * (seed % 2)) for seed in range(24)]
    assert any(room.obstacles for room in rooms) and any(room.users_per_slot for room in rooms)
    for seed, room in enumerate([*rooms, *SCENARIOS.values()]):
        config = dataclasses.replace(room, **link)
        waveguides, antennas, users = arrays = positions(config, seed)
        plain, ours = (config, Placement(waveguides, antennas), users), (config, *map(torch.tensor, arrays))
        h = pass_gym.channel(*plain)
        np.testing.assert_allclose(differentiable.channel(*ours), h, rtol=0, atol=1e-8 * np.abs(h).max())
        np.testing.assert_allclose(differentiable.user_rates(*ours), pass_gym.user_rates(*plain), 0, 1e-8)


@pytest.mark.parametrize("index", [0.5, 1, 1.001, 1.4])
@pytest.mark.parametrize(("count", "gap"), [(1, None), (2, None), (5, None), (4, 2.5), (4, 0), (3, 14.999)])
def test_focus_is_the_envs(index, count, gap):
    settings = {"refractive_index": index, "antennas_per_waveguide": count, "min_antenna_gap": gap}
    config = Config(num_users=16, size_x=30, height=3, **settings)
    waveguides, antennas, targets = positions(config, 0, 40)
    arrays = waveguides, 1.2 * antennas[..., 0] - 3, targets
    found = differentiable.focus(config, *(given := tensors(arrays)))
    np.testing.assert_allclose(found.detach(), pass_gym.focus(config, *arrays), rtol=0, atol=1e-8)
    gradients = torch.autograd.grad(found.sum(), given, materialize_grads=True)
    assert all(gradient.isfinite().all() for gradient in gradients)


@pytest.mark.parametrize("link", ALLOCATIONS, ids=lambda link: " ".join(map(str, link.values())))
def test_the_gradients_pass_gradcheck(link):
    sizes = {"num_waveguides": 3, "antennas_per_waveguide": 2, "num_users": 3, "users_per_slot": 2}
    config = dataclasses.replace(SCENARIOS["warehouse"], attenuation_db_per_m=0.05, **sizes, **link)
    given = tensors(positions(config, 0, 1))
    assert torch.autograd.gradcheck(
        lambda *parts: differentiable.user_rates(config, *parts), given, eps=1e-7, atol=1e-3
    )


def test_the_gradients_of_the_channel_and_of_focus_pass_gradcheck():
    config = Config(num_waveguides=3, num_users=3, size_x=20, size_y=20)
    waveguides, antennas, users = positions(config, 0, 2)
    given = tensors([waveguides, antennas, users])
    assert torch.autograd.gradcheck(lambda *parts: 1e3 * differentiable.channel(config, *parts), given)
    given = tensors([waveguides, antennas[..., 0], users])
    assert torch.autograd.gradcheck(lambda *parts: differentiable.focus(config, *parts), given)


@pytest.mark.parametrize("link", ALLOCATIONS, ids=lambda link: " ".join(map(str, link.values())))
@pytest.mark.parametrize("trouble", ["two coincide", "all coincide", "one is walled in"])
def test_gradients_stay_finite_where_users_cannot_be_served(link, trouble):
    config = Config(num_waveguides=4, num_users=3, obstacles=[(0, 0, 2, 2, 9)], obstacle_loss_db=1e4, **link)
    waveguides, antennas, users = arrays = positions(config, 0)
    users[:, 1 : 3 if trouble == "all coincide" else 2] = 1 if trouble == "one is walled in" else users[:, :1]
    rates = differentiable.user_rates(config, *(given := tensors(arrays)))
    assert all(gradient.isfinite().all() for gradient in torch.autograd.grad(rates.sum(), given))
    expected = pass_gym.user_rates(config, Placement(waveguides, antennas), users)
    np.testing.assert_allclose(rates.detach(), expected, rtol=0, atol=1e-6)


def test_float32_keeps_the_phase():
    arrays = waveguides, antennas, users = [array.astype(np.float32) for array in positions(Config(), 0)]
    h, rates = (
        one(Config(), *tensors(arrays)) for one in (differentiable.channel, differentiable.user_rates)
    )
    assert (h.dtype, rates.dtype) == (torch.complex64, torch.float32)
    plain = Config(), Placement(waveguides, antennas), users
    np.testing.assert_allclose(h.detach(), pass_gym.channel(*plain), rtol=1e-6)
    np.testing.assert_allclose(rates.detach(), pass_gym.user_rates(*plain), rtol=1e-6)


@pytest.mark.parametrize("link", ALLOCATIONS, ids=lambda link: " ".join(map(str, link.values())))
def test_nothing_is_made_on_another_device_or_read_back(link):
    """The `meta` device holds no values, and refuses to mix with the CPU."""
    config = dataclasses.replace(SCENARIOS["warehouse"], num_users=4, users_per_slot=2, **link)
    waveguides, antennas, users = (torch.tensor(array, device="meta") for array in positions(config, 0))
    antennas = differentiable.focus(config, waveguides, antennas[..., 0], users)
    rates = differentiable.user_rates(config, np.arange(4), antennas, users)
    assert (rates.device.type, rates.shape) == ("meta", (8, 4))


@pytest.mark.parametrize(
    ("function", "setting"),
    [
        (differentiable.channel, {"rician_factor_db": 3}),
        (differentiable.channel, {"path_model": print}),
        (differentiable.user_rates, {"rician_factor_db": 3}),
        (differentiable.user_rates, {"path_model": print}),
        (differentiable.user_rates, {"precoder": "optimal"}),
        (differentiable.user_rates, {"rate_model": in_turns}),
        (differentiable.focus, {"antenna_pitch": 0.1}),
    ],
)
def test_other_settings_are_refused_by_name(function, setting):
    with pytest.raises(ValueError, match=f"does not cover {next(iter(setting))}="):
        function(Config(**setting), *tensors(positions(Config(), 0)))


def test_wrong_shapes_are_named():
    waveguides, antennas, users = tensors(positions(Config(), 0))
    with pytest.raises(ValueError, match=r"antennas must be real, of shape \(\.\.\., 16, 4\)"):
        differentiable.channel(Config(), waveguides, antennas.mT, users)
    with pytest.raises(ValueError, match="do not broadcast"):
        differentiable.channel(Config(), waveguides[:3], antennas, users)


@pytest.mark.slow
def test_only_this_module_brings_torch():
    code = "import sys, pass_gym; a = 'torch' in sys.modules; from pass_gym import differentiable"
    assert python(code + "; print(a, 'torch' in sys.modules)").stdout == "False True\n"
