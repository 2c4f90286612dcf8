def run(context):
    context.write("outcomes", context.read("price", "prices"))
