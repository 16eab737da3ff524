"""Channels and users' rates of three fixed placements, computed by an independent implementation."""

# fmt: off
CASES = [
    {
        "name": "three users at low power",
        "settings": {"num_waveguides": 3, "antennas_per_waveguide": 2, "num_users": 3, "size_x": 20, "size_y":
            20, "height": 3, "wavelength": 0.01, "power_dbm": 0, "noise_dbm": -70, "user_distribution":
            "random"},
        "waveguides": [4.0, 9.0, 17.0],
        "antennas": [[3.0, 3.013], [9.5, 11.0], [15.0, 15.021]],
        "users": [[3.0, 5.0], [10.0, 8.0], [19.0, 1.0]],
        "channel_real": [[0.0001938557324, 1.580691276e-05, -1.773492068e-05], [7.262760768e-05,
            9.014468916e-06, -5.496594119e-05], [1.196435059e-05, -6.25994092e-05, -1.239029085e-05]],
        "channel_imag": [[-0.000231658972, -6.127766511e-05, 8.350175235e-06], [-6.296352014e-05,
            -1.466371138e-06, -8.55195028e-05], [-6.187939025e-06, 3.225750526e-05, 2.014780488e-06]],
        "links": [
            ({"precoder": "zf", "power_allocation": "max-min"}, [0.04533106, 0.04533106, 0.04533106]),
            ({"precoder": "zf", "power_allocation": "equal"}, [0.21990048, 0.04756976, 0.02462795]),
            ({"precoder": "rzf", "power_allocation": "max-min"}, [0.05609294, 0.05609294, 0.05609294]),
            ({"precoder": "rzf", "power_allocation": "equal"}, [0.3634272, 0.08738308, 0.02523083]),
            ({"precoder": "mrt", "power_allocation": "max-min"}, [0.056255, 0.056255, 0.056255]),
            ({"precoder": "mrt", "power_allocation": "equal"}, [0.35157082, 0.08876684, 0.02524586]),
            ({"precoder": "zf", "power_allocation": "water-filling"}, [0.57914125, 0.0, 0.0]),
            ({"precoder": "optimal", "power_allocation": "max-min"}, [0.05626303, 0.05626303, 0.05626303]),
            ({"precoder": "zf", "power_allocation": "max-min", "users_per_slot": 1}, [0.054581, 0.054581,
             0.054581]),
        ],
    },
    {
        "name": "five users, two waveguides",
        "settings": {"num_waveguides": 2, "antennas_per_waveguide": 2, "num_users": 5, "size_x": 20, "size_y":
            20, "height": 3, "wavelength": 0.01, "power_dbm": 10, "noise_dbm": -80, "user_distribution":
            "random"},
        "waveguides": [6.0, 14.0],
        "antennas": [[4.0, 12.0], [7.0, 16.0]],
        "users": [[3.0, 5.0], [10.0, 8.0], [17.0, 15.5], [6.0, 13.0], [12.0, 3.0]],
        "channel_real": [[-3.393118018e-05, -7.056543764e-05], [2.969766499e-05, 0.0001063246268],
            [-5.672371857e-06, 0.0001611580873], [-0.0001145833891, -6.927725916e-05], [-7.203767921e-05,
            2.94432101e-05]],
        "channel_imag": [[0.0001666364153, -7.50335247e-06], [-0.0001267121643, 6.280781292e-05],
            [7.464395764e-05, 5.334745214e-05], [-2.871210974e-05, 0.0001946722085], [-0.000117220493,
            -4.100649091e-05]],
        "links": [
            ({"precoder": "zf", "power_allocation": "max-min", "users_per_slot": 1}, [1.01946293, 1.01946293,
             1.01946293, 1.01946293, 1.01946293]),
            ({"precoder": "zf", "power_allocation": "equal", "users_per_slot": 1}, [1.02548374, 1.0105151,
             1.02931293, 1.16985147, 0.89809485]),
            ({"precoder": "zf", "power_allocation": "max-min", "users_per_slot": 2}, [1.08812216, 1.08812216,
             1.08812216, 1.08812216, 1.08812216]),
            ({"precoder": "zf", "power_allocation": "equal", "users_per_slot": 2}, [1.3797905, 0.74943761,
             1.71552155, 1.61488829, 0.60288886]),
            ({"precoder": "optimal", "power_allocation": "max-min"}, [0.65623862, 0.65623862, 0.65623861,
             0.65623862, 0.65623862]),
            ({"precoder": "rzf", "power_allocation": "equal"}, [0.57420878, 0.5915903, 0.85054602, 0.87177251,
             0.56083376]),
        ],
    },
    {
        "name": "behind none, one and two boxes",
        "settings": {"num_waveguides": 2, "antennas_per_waveguide": 1, "num_users": 2, "size_x": 20, "size_y":
            20, "height": 6, "wavelength": 0.01, "power_dbm": 10, "noise_dbm": -90, "user_distribution":
            "random", "obstacles": [[5, 5, 15, 7, 4.5], [5, 11, 15, 13, 4.5], [5, 3.6, 15, 4, 0.5]]},
        "waveguides": [2.0, 9.0],
        "antennas": [[10.0], [10.5]],
        "users": [[10.0, 3.0], [12.0, 15.5]],
        "channel_real": [[-2.148212822e-05, 9.362055476e-06], [1.812926918e-07, 1.7755449e-06]],
        "channel_imag": [[-0.000129048762, 8.512885475e-18], [5.020589334e-07, -8.689819075e-06]],
        "links": [
            ({"precoder": "zf", "power_allocation": "max-min"}, [0.83316916, 0.83316916]),
        ],
    },
]
# fmt: on
