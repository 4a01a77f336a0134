"""A bare FastAPI route that validates a trial and returns a constant, served as Stopwise is."""

import sys

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel

api = FastAPI()


class Trial(BaseModel):
    stimulus: float
    response: float
    probability: float


@api.post("/observations")
async def observe(trial: Trial) -> dict[str, str]:
    return {"decision": "continue"}


if __name__ == "__main__":
    options = {"access_log": False, "proxy_headers": False, "server_header": False, "log_level": "warning"}
    uvicorn.run(api, host="127.0.0.1", port=int(sys.argv[1]), timeout_keep_alive=75, **options)
