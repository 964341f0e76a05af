# The rules come with the installed liepool. What to run is in config/config.yaml.
from liepool.campaign.templates import RULES


include: RULES


rule all:
    input:
        RESULTS,
