def run(context):
    context.write("values", context.read("ingest", "values").sort_values("value"))
