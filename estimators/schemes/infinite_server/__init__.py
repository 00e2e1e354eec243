"""Estimators of the infinite-server queue's occupancy."""

from estimators.schemes.family import Schemes
from estimators.schemes.infinite_server.clustered.scheme import CRUDE_CLUSTERS, TWISTED_CLUSTERS, TWISTED_RATE
from estimators.schemes.infinite_server.guided import OCCUPANCY_CRUDE, OCCUPANCY_GUIDED
from estimators.schemes.infinite_server.pictures import PICTURES
from estimators.schemes.infinite_server.replay import replayer
from estimators.schemes.infinite_server.stepped import STEPPED
from estimators.schemes.infinite_server.szechtman_glynn import SZECHTMAN_GLYNN
from ldtools.models.infinite_server.model import Occupancy

SCHEMES = Schemes(
    events=(Occupancy,),
    methods=(
        *STEPPED,
        OCCUPANCY_GUIDED,
        TWISTED_CLUSTERS,
        TWISTED_RATE,
        SZECHTMAN_GLYNN,
        OCCUPANCY_CRUDE,
        CRUDE_CLUSTERS,
    ),
    pictures=PICTURES,
    replayer=replayer,
)
