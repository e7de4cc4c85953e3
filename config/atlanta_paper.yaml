# The paper's linear method alone, for comparison:
#   plumbline run INPUT --config config/atlanta_paper.yaml
method: paper
