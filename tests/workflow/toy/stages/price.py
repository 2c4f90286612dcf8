from pipeline.workflow.fits import read_estimates


def run(context):
    for params in context.parameter_sets:
        mean = read_estimates(context)["mean"] if params == "estimated" else 5.0
        context.write("prices", {"price": [(mean + context.settings.price.cost) / 2]}, params)
