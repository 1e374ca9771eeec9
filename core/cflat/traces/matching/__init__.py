"""Which roads a trace drove: a hidden Markov model after Newson and Krumm, solved by Viterbi.

`observations` thins the fixes, `candidates` finds the roads near each, `transitions` searches the
`line_graph` between them, `viterbi` keeps the likely states, and `paths` reads off the best.
`batch.match_traces` runs it all.
"""
