"""The state-space model of Luttinen, Raiko and Ilin (2014), with none of the stages round it.

It adds regressors to the paper, and changes four priors: `docs/method.md` lists them.

With N steps, M sites, D states and K matrices, and z_n = (x_n, u_n) the states followed by known
regressors, E in all:

    y_mn = c_m · z_n + noise of precision τ
    x_n  = Σ_k s_kn B_k z_(n-1) + unit noise
    s_n  = A s_(n-1) + unit noise

The posterior is approximated by a product of factors. Each class has its own update:

    q(X)          chain.Chain, through Posterior.update_states and `smoother`
    q(C) q(γ)     loadings.Loadings.update, and .update_prior
    q(τ)          noise.Noise.update
    q(B) q(β)     matrices.Matrices.update, and .update_prior
    q(S) q(A) q(α)   weights.VaryingWeights; or constant or switching weights instead

`posterior.Posterior.iterate` runs them in turn, with the rotations of `rotation`. `start` makes the
first factors, `loop` iterates until the bound settles, and `fitter` does both for one record.
`signal` reads the fitted c·z off the result, and `new_record` carries a fit over to other data.
"""
