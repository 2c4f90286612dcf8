from pipeline.reporting.exhibits import Report
from pipeline.workflow.fits import diagnostics_table, estimates_table
from pipeline.workflow.publish import publish


def run(context):
    values = {}
    for params in context.parameter_sets:
        price = context.read("price", "prices", params)["price"][0]
        values[params] = {
            ("Table 1", "price"): price,
            ("Text", "The price exceeds the cost"): price > 1,
        }
    tables = [estimates_table(context, "Table 1", "Estimates"), diagnostics_table(context)]
    publish(context, Report(["It ran."], {"Demand": tables}), values if context.simulated else None)
