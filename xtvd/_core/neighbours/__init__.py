"""The neighbour stage: each site's regression on its neighbours and on its own past and future."""
