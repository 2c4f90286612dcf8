from pipeline.tables.read import without_provenance
from pipeline.workflow.raw import read_raw


def run(context):
    context.write("values", without_provenance(read_raw(context)["values"]))
