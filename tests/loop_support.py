"""Loops that several tests use."""

from support import attributes, dataset, model, port

RESERVOIR = """
    # Arguments: seed. It reads restart.bin, which only it understands, if there is one.
    store=50
    if [ -f restart.bin ]; then store=$(sed 's/state://' restart.bin); fi
    store=$(( store + $(tail -n 1 rain.csv | cut -d, -f2) + $1 % 7 - $(tail -n 1 draw.csv) / 1000 ))
    echo "state:$store" > saved.bin
    echo level,seed; echo $store,$1
"""
FARM = """
    # Arguments: seed.
    echo use,seed; echo $(( $(tail -n 1 level.csv) / 4 + $1 % 5 )),$1
"""
RAIN = [9, 0, 14, 3, 22, 7, 1, 12, 30, 2, 5, 8]


def two_programs(project, loop='periods="7" checkpoint="3"', before="", more=""):
    """Write a loop of two shell scripts, with a restart file, a sliced series and a mapper.

    `before` holds further lines for the start of the farm's script.
    """
    seed = 'seed datatype="integer"'
    draw = port("draw", 'draw datatype="integer" unit="litre"')
    restart = '<input name="restart" filepath="restart.bin"/>'
    saved = '<output name="saved" filepath="saved.bin"/>'
    rain = port("rain", 'year datatype="integer"', 'rain datatype="integer"')
    project.shell_model(
        "reservoir", RESERVOIR, inputs=rain + draw + restart + saved, output=("level", seed)
    )
    level = port("level", 'level datatype="integer"')
    project.shell_model(
        "farm", f"    {before}" + FARM, inputs=level, output=('use unit="m^3"', seed)
    )
    rows = "".join(f"{year},{amount}\n" for year, amount in enumerate(RAIN, 2001))
    project.write(
        rain_csv=f"year,rain\n{rows}",
        rain_sadl=dataset(
            'year datatype="integer"', 'rain datatype="integer"', location="rain.csv"
        ),
        workflow_xml=f"""<workflow name="w">
          <loop name="years" start="2001" {loop}/>
          <actor name="rain" sadl="rain.sadl"/>
          <actor name="reservoir" sadl="reservoir.sadl" loop="years"/>
          <actor name="farm" sadl="farm.sadl" loop="years"/>
          <link from="rain" to="reservoir.rain" slice="year"/>
          <link from="reservoir.out" to="farm.level"/>
          <link from="farm.out" to="reservoir.draw" lag="1" initial="4000">
            <field name="draw" from="use"/>
          </link>
          <link from="reservoir.saved" to="reservoir.restart" lag="1" initial="none"/>
          <response name="level" from="reservoir.out" field="level" reduce="last"/>
          {more}
        </workflow>""",
    )


MARKET = """
    import numpy as np

    def weather(seed):
        return np.random.default_rng(seed).normal(0, 3)

    def farm(b, noise, seed, price, shock):
        own = np.random.default_rng(seed).normal(0, 2)
        return b * price["y"][0] + noise * (shock["y"][0] + own)

    def market(supply):
        return 30 - supply["y"][0] / 2
"""


def cobweb(project, loop='periods="4"', inner="", lag=1, b=1, more=""):
    """Write the market in which Q = b P + U + e and P' = 30 - Q / 2, from P = 8.

    U is from upstream, with a variance of 9, and e is new in each period, with one of 4.
    """
    parameters = [f'b default="{b}"', 'noise default="1"']
    project.write(
        market_py=MARKET,
        weather_sadl=model("market.py:weather"),
        farm_sadl=model(
            "market.py:farm", parameters=parameters, inputs=_in("price") + _in("shock")
        ),
        market_sadl=model("market.py:market", inputs=_in("supply"), seeded=False),
        workflow_xml=f"""<workflow name="w">
          <loop name="season" {loop}>{inner}</loop>
          <actor name="weather" sadl="weather.sadl"/>
          <actor name="farm" sadl="farm.sadl" loop="season"/>
          <actor name="market" sadl="market.sadl" loop="season"/>
          <link from="weather.out" to="farm.shock"/>
          <link from="farm.out" to="market.supply"/>
          <link from="market.out" to="farm.price" lag="{lag}" initial="8"/>
          <response name="p" from="market.out" field="y" reduce="last"/>
          {more}
        </workflow>""",
    )


def _in(name):
    return f'<input name="{name}">{attributes("y")}</input>'
