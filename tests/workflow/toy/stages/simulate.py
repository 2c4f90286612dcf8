def run(context):
    context.write_raw(
        "values", {"value": context.rng().normal(5, 1, context.settings.simulate.rows)}
    )
    context.write("truth", {"parameter": ["mean"], "value": [5.0]})
