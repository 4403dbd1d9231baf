"""Resolution and uncertainty about a model, from random probes of the Gauss-Newton Hessian.

1. `whitening` turns a change of one shot's traces into numbers whose noise is white, and `noise`
   finds how large that is. `probing` runs the shots forwards and backwards through it.
2. `resolution` takes the `correlations` of the images of white noise.
3. `uncertainty` joins a `sketch` of the data's information to a `gaussian` prior.
"""
