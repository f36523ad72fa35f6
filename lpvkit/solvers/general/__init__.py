"""What `lpvkit/model.py` needs besides the formulation. None of it adds a rule to the market.

Before a solve
    `matrices` lays the case out as arrays. `editing` keeps track of what the user changes,
    `validation` refuses changes that have no prices, `declaring` checks a new kind of reserve, and
    `repeating` carries the changes to later solves.
Integer variables, if there are any
    `commitment` chooses them and holds them fixed. `integers` is the search, with `cuts`.
The solve, which `solving` runs
    `standard_form` scales the problem, `optimum` calls a solver, and `newton` refines its answer.
    `checks` tests that in MW and dollars, with `values`, and `diagnosis` says why there is none.
The prices
    `prices` reads the duals, and `kinks` notes those that are not unique. For a changed model,
    `terms` takes the changes apart, and `roles` and `own_costs` say what each term is. `products`
    prices each kind of reserve, and `built_in` notes the rules that were lost.
"""
